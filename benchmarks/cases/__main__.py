from benchmarks.cases.command import main

if __name__ == "__main__":
    main()
