from sparsecode_service.cli import main

main()
