import sys


def main() -> None:
    try:
        from seqeq import cli
    except KeyboardInterrupt:  # before the commands are there to hear it
        sys.exit(130)
    cli.main()


if __name__ == "__main__":
    main()
