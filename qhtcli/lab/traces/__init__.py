"""From files of traces to a sample file. `steps.py` gives the order."""
