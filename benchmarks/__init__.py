"""Every figure of docs/performance.md. Run `make bench` on an otherwise idle machine."""
