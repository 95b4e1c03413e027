from opbayes.cli import main

main()
