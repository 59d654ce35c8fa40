/*
 * File calls for a live sandbox. They take any absolute path and follow links, as a command would: only process 1
 * accepts them, so all that they can reach is in its box. The exception is /proc, where it may open more of itself
 * than a command may.
 */
#include "init.h"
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

static int refuse(int fd, int error) {
  close(fd);
  return errno = error, -1;
}

static bool is_in_proc(const struct stat *about) {
  struct stat proc;
  return stat("/proc", &proc) || proc.st_dev == about->st_dev;
}

static int make_folder(const char *path) {
  struct stat about;
  return !stat(path, &about) && S_ISDIR(about.st_mode) ? 0 : mkdir(path, 0755);
}

static int make_parents(char *path) {
  for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
    *slash = 0;
    int failed = make_folder(path);
    *slash = '/';
    if (failed) return errno = errno == EEXIST ? ENOTDIR : errno, -1;
  }
  return 0;
}

static int open_stream(const struct request *request, char *path) {
  int use = request->type == STORE ? WRITES : request->type == BROWSE ? LISTS : READS;
  int flags = use == WRITES ? O_WRONLY | O_CREAT | O_TRUNC : use == LISTS ? O_DIRECTORY : O_RDONLY;
  mode_t mode = number_at(request, 0) & 0777;
  if (!has_room(1)) return errno = EMFILE, -1;
  if (use == WRITES && make_parents(path)) return -1;
  struct stat about;
  int fd = open(path, flags | O_NONBLOCK | O_NOCTTY, mode);
  if (fd < 0) return -1;
  if (fstat(fd, &about) || is_in_proc(&about)) return refuse(fd, EACCES);
  if (use != LISTS && !S_ISREG(about.st_mode)) return refuse(fd, S_ISDIR(about.st_mode) ? EISDIR : EINVAL);
  if (use == WRITES && mode & S_IXUSR && fchmod(fd, mode)) return refuse(fd, errno);
  add_stream(request->channel, fd, use);
  return 0;
}

static int describe(uint32_t channel, const char *path) {
  struct stat about;
  if (lstat(path, &about)) return -1;
  if (S_ISLNK(about.st_mode) && is_in_proc(&about)) return errno = EACCES, -1;
  uint64_t size = (uint64_t)about.st_size;
  struct {
    uint32_t numbers[5];
    char target[PATH_MAX];
  } answer = {.numbers = {htonl(about.st_mode), htonl((uint32_t)(size >> 32)), htonl((uint32_t)size),
                          htonl((uint32_t)about.st_mtim.tv_sec), htonl((uint32_t)about.st_mtim.tv_nsec)}};
  ssize_t length = S_ISLNK(about.st_mode) ? readlink(path, answer.target, sizeof answer.target) : 0;
  if (length < 0) return -1;
  send_frame(DONE, channel, &answer, sizeof answer.numbers + (size_t)length);
  return 0;
}

static int remove_entry(const char *path, const struct stat *about, int kind, struct FTW *place) {
  (void)about, (void)kind, (void)place;
  return remove(path);
}

static int change(const struct request *request, char *path) {
  if (request->type == REMOVE) return nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
  if (request->type == MKDIR) return make_parents(path) || make_folder(path);
  char *target = path_at(request, 4 + strlen(path) + 1);
  struct stat about;
  return lstat(path, &about) || make_parents(target) || rename(path, target);
}

void serve_tree(const struct request *request) {
  if (getpid() != 1) return send_failure(request->channel, EPERM);
  char *path = path_at(request, 4);
  int failed;
  if (request->type <= BROWSE) failed = open_stream(request, path);
  else if (request->type == STAT) failed = describe(request->channel, path);
  else if (!(failed = change(request, path))) send_frame(DONE, request->channel, NULL, 0);
  if (failed) send_failure(request->channel, errno);
}
#else
void serve_tree(const struct request *request) { send_failure(request->channel, EPERM); }
#endif
