from epimodels.cli import main

main()
