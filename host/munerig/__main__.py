"""`python -m munerig`, for where pip's scripts are not on the PATH, as is usual on Windows."""

from munerig.cli.main import main

if __name__ == "__main__":
    main()
