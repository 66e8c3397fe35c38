"""`python -m qhtcli` is the `qhtcli` command."""

from qhtcli.cli.main import main

if __name__ == "__main__":
    main()
