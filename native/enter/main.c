/*
 * enter [-c CGROUP_FILE]... [-x PATH]... [-u ID] [-m ID] -- PROGRAM [ARGUMENT]...
 * enter -s SOCKET_NAME
 *
 * Takes the steps between fork and exec for which Node has no hook, and then runs PROGRAM.
 *   -c  joins a cgroup. A process that moves itself is limited from its first instruction, and on
 *       cgroup v1 avoids a system-wide lock that takes milliseconds.
 *   -x  mounts PATH as /run/0, /run/1, ... in a private mount namespace, so that the user of -u can
 *       reach it without being let into the folders above it. Needs root.
 *   -u  becomes this user and group, with no other groups. Needs root.
 *   -m  appears as this user and group in a new user namespace, with no capabilities. This is for
 *       a rootless gVisor, in which only root can own files.
 *   -s  stays running, and does all this for each request from the server. spawner.c explains how.
 */
#define _GNU_SOURCE
#include "spawner.h"
#include <err.h>
#include <fcntl.h>
#include <grp.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_EXPOSED_PATHS = 16 };

static void write_file(const char *file, const char *text) {
  int fd = open(file, O_WRONLY);
  if (fd < 0 || write(fd, text, strlen(text)) < 0) err(EXIT_SETUP_FAILED, "cannot write to %s", file);
  close(fd);
}

static void appear_as_user(const char *id) {
  char map[32];
  snprintf(map, sizeof map, "%s 0 1\n", id);
  if (unshare(CLONE_NEWUSER)) err(EXIT_SETUP_FAILED, "cannot make a user namespace");
  write_file("/proc/self/uid_map", map);
  if (!access("/proc/self/setgroups", F_OK)) write_file("/proc/self/setgroups", "deny");
  write_file("/proc/self/gid_map", map);
}

static void expose_paths(char **paths, int count) {
  int fds[MAX_EXPOSED_PATHS];
  if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL))
    err(EXIT_SETUP_FAILED, "cannot make a mount namespace");
  for (int i = 0; i < count; i++)
    if ((fds[i] = open(paths[i], O_PATH | O_CLOEXEC)) < 0) err(EXIT_SETUP_FAILED, "cannot open %s", paths[i]);
  if (mount("tmpfs", "/run", "tmpfs", 0, "mode=755")) err(EXIT_SETUP_FAILED, "cannot mount /run");

  for (int i = 0; i < count; i++) {
    char from[32], to[32];
    struct stat info;
    snprintf(from, sizeof from, "/proc/self/fd/%d", fds[i]);
    snprintf(to, sizeof to, "/run/%d", i);
    if (fstat(fds[i], &info) || (S_ISDIR(info.st_mode) ? mkdir(to, 0) : mknod(to, S_IFREG, 0)) ||
        mount(from, to, NULL, MS_BIND, NULL))
      err(EXIT_SETUP_FAILED, "cannot show %s", paths[i]);
  }
}

int main(int argc, char **argv) {
  char *exposed[MAX_EXPOSED_PATHS];
  char *user = NULL;
  int exposed_count = 0;
  if (argc == 3 && !strcmp(argv[1], "-s")) argv = serve_spawn_requests(argv[2], &argc);
  for (int option; (option = getopt(argc, argv, "+c:x:u:m:")) != -1;) {
    if (option == 'c') write_file(optarg, "0");
    else if (option == 'm') appear_as_user(optarg);
    else if (option == 'x' && exposed_count < MAX_EXPOSED_PATHS) exposed[exposed_count++] = optarg;
    else if (option == 'u') user = optarg;
    else errx(EXIT_SETUP_FAILED, "bad arguments");
  }
  if (optind == argc) errx(EXIT_SETUP_FAILED, "no program to run");
  if (exposed_count) expose_paths(exposed, exposed_count);
  if (user) {
    uid_t id = (uid_t)strtoul(user, NULL, 10);
    if (!id) errx(EXIT_SETUP_FAILED, "will not become user %s", user);
    if (setgroups(0, NULL) || setgid(id) || setuid(id)) err(EXIT_SETUP_FAILED, "cannot become user %s", user);
  }
  execv(argv[optind], argv + optind);
  err(EXIT_SETUP_FAILED, "cannot run %s", argv[optind]);
}
