"""The entry point. It imports the rest late, so that an early Ctrl-C gives no traceback."""


def main() -> None:
    try:
        from launcher.cli import main as run_command

        run_command()
    except KeyboardInterrupt:
        raise SystemExit(130) from None


if __name__ == "__main__":
    main()
