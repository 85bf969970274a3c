from kompart.cli import main

raise SystemExit(main())
