from sparse_ilc.cli import main

raise SystemExit(main())
