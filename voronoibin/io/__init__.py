"""Our own file, and safe writing. The formats of other tools are in exports."""
