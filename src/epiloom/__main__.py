from epiloom.cli.main import main

main()
