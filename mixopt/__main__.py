from mixopt.cli.main import main

main()
