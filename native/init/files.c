/* Opens files and folders beneath the init's working directory, and writes nothing outside it. */
#include "init.h"
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* One name at a time, following no link: a path checked as a whole could change before it is opened. */
static int open_beneath(char *path, int flags, mode_t mode) {
  int at = open(".", O_RDONLY | O_DIRECTORY);
  for (char *name; at >= 0 && (name = strsep(&path, "/"));) {
    int next = -1;
    if (!strcmp(name, "..")) {
      errno = EXDEV;
    } else if (path) {
      if (flags & O_CREAT) mkdirat(at, name, 0755);
      next = openat(at, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    } else {
      next = openat(at, name, flags | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, mode);
    }
    int error = errno;
    close(at);
    errno = error;
    at = next;
  }
  return at;
}

void open_path(const struct request *request) {
  int use = request->type == WRITE ? WRITES : request->type == LIST ? LISTS : READS;
  int flags = use == WRITES ? O_WRONLY | O_CREAT | O_TRUNC : O_RDONLY;
  mode_t mode = number_at(request, 0) & 0777;
  errno = EMFILE;
  char *path = text_at(request, 4);
  int fd = -1;
  if (has_room(1)) fd = request->type == INSPECT ? open(path, O_RDONLY | O_NONBLOCK) : open_beneath(path, flags, mode);

  struct stat about;
  if (fd < 0) {
    send_failure(request->channel, errno);
  } else if (fstat(fd, &about) || !(use == LISTS ? S_ISDIR(about.st_mode) : S_ISREG(about.st_mode))) {
    send_failure(request->channel, EINVAL);
    close(fd);
  } else {
    add_stream(request->channel, fd, use);
  }
}

/* Each entry is a letter for its kind (file, directory, link, other), its name, and a NUL. */
long read_entries(DIR *directory, char *buffer, size_t size) {
  char *end = buffer;
  for (struct dirent *entry; end + sizeof entry->d_name + 1 <= buffer + size && (entry = readdir(directory));) {
    struct stat about;
    if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, "..")) continue;
    if (fstatat(dirfd(directory), entry->d_name, &about, AT_SYMLINK_NOFOLLOW)) about.st_mode = 0;
    *end++ = S_ISREG(about.st_mode) ? 'f' : S_ISDIR(about.st_mode) ? 'd' : S_ISLNK(about.st_mode) ? 'l' : 'o';
    end = stpcpy(end, entry->d_name) + 1;
  }
  return end - buffer;
}
