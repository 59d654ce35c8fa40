/* Encodes the entries of a folder. */
#pragma once
#include <dirent.h>
#include <stddef.h>

/*
 * Fills the buffer with the next entries, and returns their length, which is 0 at the end of the folder. Each entry
 * is a letter for its kind (file, directory, link, other), its name, and a NUL.
 */
long read_entries(DIR *directory, char *buffer, size_t size);
