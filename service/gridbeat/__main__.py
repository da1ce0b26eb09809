from gridbeat.cli import main

main()
