"""Dense linear algebra for projected and reduced models; it never sees the full one."""
