"""Where a family of files keeps its objects: the schema, its expressions, and the built-in YAML."""
