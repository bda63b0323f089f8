"""What a child process does for the server: answers, exports, and previews of dropped files."""
