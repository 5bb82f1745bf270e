"""Arrays as people save them. Each reader takes bytes, and trusts no size that they claim."""
