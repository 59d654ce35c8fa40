#define _GNU_SOURCE
#include "workspace_files.h"
#include "streams.h"
#include "wire.h"
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Opens the path one name at a time, because a path that is checked as a whole could change before it is opened. */
static int open_beneath(char *path, int flags, mode_t mode) {
  int current = open(".", O_RDONLY | O_DIRECTORY);
  for (char *name; current >= 0 && (name = strsep(&path, "/"));) {
    int next = -1;
    if (!strcmp(name, "..")) {
      errno = EXDEV;
    } else if (path) {
      if (flags & O_CREAT) mkdirat(current, name, 0755);
      next = openat(current, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    } else {
      next = openat(current, name, flags | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, mode);
    }
    int error = errno;
    close(current);
    errno = error;
    current = next;
  }
  return current;
}

static enum stream_mode stream_mode_for(const struct request *request) {
  if (request->type == WRITE) return WRITES;
  return request->type == LIST ? LISTS : READS;
}

void handle_workspace_file(const struct request *request) {
  enum stream_mode mode = stream_mode_for(request);
  int flags = mode == WRITES ? O_WRONLY | O_CREAT | O_TRUNC : O_RDONLY;
  mode_t permissions = number_at(request, 0) & 0777;
  char *path = text_at(request, 4);
  if (!has_room_for_streams(1)) return send_failure(request->channel, EMFILE);
  int fd = request->type == READ_CONTAINER_FILE ? open(path, O_RDONLY | O_NONBLOCK)
                                                : open_beneath(path, flags, permissions);
  struct stat info;
  if (fd < 0) {
    send_failure(request->channel, errno);
  } else if (fstat(fd, &info) || !(mode == LISTS ? S_ISDIR(info.st_mode) : S_ISREG(info.st_mode))) {
    send_failure(request->channel, EINVAL);
    close(fd);
  } else {
    add_stream(request->channel, fd, (int)mode);
  }
}
