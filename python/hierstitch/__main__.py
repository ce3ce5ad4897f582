"""`python -m hierstitch`."""

from hierstitch.cli import console

if __name__ == "__main__":
    console()
