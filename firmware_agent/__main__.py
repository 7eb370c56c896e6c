from firmware_agent.cli.main import main

main()
