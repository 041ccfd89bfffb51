"""What every part needs: errors, people's files, progress, and answers as JSON."""
