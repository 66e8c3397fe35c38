# make batch DATA=folder [OUT=folder/results] [ANALYSIS='optimize --dim 10']
#
# Make cannot hold a file name with a space, a colon or a percent sign. So it sees each name only in hexadecimal and
# runs the jobs, and batch.py decides what is out of date.

ANALYSIS = optimize
unexport DATA OUT ANALYSIS

quoted = '$(subst ','\'',$(value $(1)))'
BATCH = scripts/batch.py --data=$(call quoted,DATA) --out=$(call quoted,OUT) --analysis=$(call quoted,ANALYSIS)
BATCH_JOBS := $(if $(value DATA),$(addprefix batch-,$(shell $(PYTHON) $(BATCH) list)))

.PHONY: batch $(BATCH_JOBS)

batch: $(VENV)/installed $(BATCH_JOBS)
	@$(BIN)/python $(BATCH) summary

# A failure, even a crash, must not stop the other files. The summary names it and fails in its place.
$(BATCH_JOBS): batch-%: $(VENV)/installed
	@$(BIN)/python $(BATCH) one $* || true
