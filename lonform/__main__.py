from lonform.cli import main

main()
