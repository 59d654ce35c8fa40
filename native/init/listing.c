#define _GNU_SOURCE
#include "listing.h"
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

static char kind_letter(mode_t mode) {
  if (S_ISREG(mode)) return 'f';
  if (S_ISDIR(mode)) return 'd';
  return S_ISLNK(mode) ? 'l' : 'o';
}

long read_entries(DIR *directory, char *buffer, size_t size) {
  char *end = buffer;
  for (struct dirent *entry; end + sizeof entry->d_name + 1 <= buffer + size && (entry = readdir(directory));) {
    struct stat info;
    if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, "..")) continue;
    if (fstatat(dirfd(directory), entry->d_name, &info, AT_SYMLINK_NOFOLLOW)) info.st_mode = 0;
    *end++ = kind_letter(info.st_mode);
    end = stpcpy(end, entry->d_name) + 1;
  }
  return end - buffer;
}
