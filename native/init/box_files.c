#define _GNU_SOURCE
#include "box_files.h"
#include "fatal.h"
#include "streams.h"
#include "wire.h"
#include <errno.h>
#ifdef __linux__
#include <arpa/inet.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char *path_at(const struct request *request, size_t offset) {
  char *path = text_at(request, offset);
  if (*path != '/') die("a path is not absolute");
  return path;
}

/* The functions in this file report a failure as system calls do: they set errno and return a nonzero value. */
static int fail(int error) {
  errno = error;
  return -1;
}

static int close_and_fail(int fd, int error) {
  close(fd);
  return fail(error);
}

static bool is_in_proc(const struct stat *info) {
  struct stat proc;
  return stat("/proc", &proc) || proc.st_dev == info->st_dev;
}

static int make_folder(const char *path) {
  struct stat info;
  return !stat(path, &info) && S_ISDIR(info.st_mode) ? 0 : mkdir(path, 0755);
}

static int make_parents(char *path) {
  for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
    *slash = 0;
    int failed = make_folder(path);
    *slash = '/';
    if (failed) return fail(errno == EEXIST ? ENOTDIR : errno);
  }
  return 0;
}

static int open_stream(const struct request *request, char *path) {
  int stream_mode = READS;
  int flags = O_RDONLY;
  if (request->type == WRITE_ABSOLUTE) {
    stream_mode = WRITES;
    flags = O_WRONLY | O_CREAT | O_TRUNC;
  } else if (request->type == LIST_ABSOLUTE) {
    stream_mode = LISTS;
    flags = O_DIRECTORY;
  }
  mode_t permissions = number_at(request, 0) & 0777;
  if (!has_room_for_streams(1)) return fail(EMFILE);
  if (stream_mode == WRITES && make_parents(path)) return -1;
  struct stat info;
  int fd = open(path, flags | O_NONBLOCK | O_NOCTTY, permissions);
  if (fd < 0) return -1;
  if (fstat(fd, &info) || is_in_proc(&info)) return close_and_fail(fd, EACCES);
  if (stream_mode != LISTS && !S_ISREG(info.st_mode))
    return close_and_fail(fd, S_ISDIR(info.st_mode) ? EISDIR : EINVAL);
  if (stream_mode == WRITES && permissions & S_IXUSR && fchmod(fd, permissions)) return close_and_fail(fd, errno);
  add_stream(request->channel, fd, stream_mode);
  return 0;
}

static int send_stat(uint32_t channel, const char *path) {
  struct stat info;
  if (lstat(path, &info)) return -1;
  if (S_ISLNK(info.st_mode) && is_in_proc(&info)) return fail(EACCES);
  uint64_t size = (uint64_t)info.st_size;
  struct {
    uint32_t numbers[5];
    char target[PATH_MAX];
  } answer = {.numbers = {htonl(info.st_mode), htonl((uint32_t)(size >> 32)), htonl((uint32_t)size),
                          htonl((uint32_t)info.st_mtim.tv_sec), htonl((uint32_t)info.st_mtim.tv_nsec)}};
  ssize_t length = S_ISLNK(info.st_mode) ? readlink(path, answer.target, sizeof answer.target) : 0;
  if (length < 0) return -1;
  send_frame(DONE, channel, &answer, sizeof answer.numbers + (size_t)length);
  return 0;
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *position) {
  (void)info, (void)kind, (void)position;
  return remove(path);
}

static int remove_make_or_move(const struct request *request, char *path) {
  if (request->type == REMOVE) return nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
  if (request->type == MKDIR) return make_parents(path) || make_folder(path);
  char *target = path_at(request, 4 + strlen(path) + 1);
  struct stat info;
  return lstat(path, &info) || make_parents(target) || rename(path, target);
}

void handle_box_file(const struct request *request) {
  if (getpid() != 1) return send_failure(request->channel, EPERM);
  char *path = path_at(request, 4);
  int failed;
  if (request->type <= LIST_ABSOLUTE) {
    failed = open_stream(request, path);
  } else if (request->type == STAT) {
    failed = send_stat(request->channel, path);
  } else {
    failed = remove_make_or_move(request, path);
    if (!failed) send_frame(DONE, request->channel, NULL, 0);
  }
  if (failed) send_failure(request->channel, errno);
}
#else
void handle_box_file(const struct request *request) { send_failure(request->channel, EPERM); }
#endif
