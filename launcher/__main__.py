"""The entry point. The import is inside `try`, so that Ctrl-C during start-up prints no traceback."""


def main() -> None:
    try:
        from launcher.cli import main as run_command

        run_command()
    except KeyboardInterrupt:
        raise SystemExit(130) from None


if __name__ == "__main__":
    main()
