"""From rules to machine code: hazards, generated source, the cache on disk, random streams."""
