from benchmarks.clock.command import main

if __name__ == "__main__":
    main()
