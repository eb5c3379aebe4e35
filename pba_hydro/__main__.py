from pba_hydro.cli.app import main

raise SystemExit(main())
