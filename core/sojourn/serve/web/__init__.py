"""The web server: who may ask, the routes, the uploads, and the pool of child processes."""
