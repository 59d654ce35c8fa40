/*
 * enter [-c CGROUP_FILE]... [-x PATH]... [-u ID] [-m ID] -- PROGRAM [ARGUMENT]...
 *
 * The steps between fork and exec that Node has no hook for. It runs before any workload.
 *   -c  joins a cgroup. A process that moves itself is limited from its first instruction, and on
 *       cgroup v1 avoids a system-wide lock that takes milliseconds.
 *   -x  shows PATH as /run/0, /run/1, ... in a private mount namespace, so that the user of -u can
 *       reach it without being let into the folders above it. Needs root.
 *   -u  becomes this user and group, with no other groups. Needs root.
 *   -m  appears as this user and group in a new user namespace, with no capabilities. For use inside
 *       a rootless gVisor, whose files can belong to its root alone.
 */
#define _GNU_SOURCE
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

enum { FAILED = 125, MAX_SHOWN = 16 };

static void put(const char *file, const char *text) {
  int fd = open(file, O_WRONLY);
  if (fd < 0 || write(fd, text, strlen(text)) < 0) err(FAILED, "cannot write to %s", file);
  close(fd);
}

static void mask(const char *id) {
  char map[32];
  snprintf(map, sizeof map, "%s 0 1\n", id);
  if (unshare(CLONE_NEWUSER)) err(FAILED, "cannot make a user namespace");
  put("/proc/self/uid_map", map);
  if (!access("/proc/self/setgroups", F_OK)) put("/proc/self/setgroups", "deny");
  put("/proc/self/gid_map", map);
}

static void show(char **paths, int count) {
  int fds[MAX_SHOWN];
  if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL))
    err(FAILED, "cannot make a mount namespace");
  for (int i = 0; i < count; i++)
    if ((fds[i] = open(paths[i], O_PATH | O_CLOEXEC)) < 0) err(FAILED, "cannot open %s", paths[i]);
  if (mount("tmpfs", "/run", "tmpfs", 0, "mode=755")) err(FAILED, "cannot mount /run");

  for (int i = 0; i < count; i++) {
    char from[32], to[32];
    struct stat about;
    snprintf(from, sizeof from, "/proc/self/fd/%d", fds[i]);
    snprintf(to, sizeof to, "/run/%d", i);
    if (fstat(fds[i], &about) || (S_ISDIR(about.st_mode) ? mkdir(to, 0) : mknod(to, S_IFREG, 0)) ||
        mount(from, to, NULL, MS_BIND, NULL))
      err(FAILED, "cannot show %s", paths[i]);
  }
}

int main(int argc, char **argv) {
  char *shown[MAX_SHOWN], *user = NULL;
  int showing = 0;
  for (int option; (option = getopt(argc, argv, "+c:x:u:m:")) != -1;) {
    if (option == 'c') put(optarg, "0");
    else if (option == 'm') mask(optarg);
    else if (option == 'x' && showing < MAX_SHOWN) shown[showing++] = optarg;
    else if (option == 'u') user = optarg;
    else errx(FAILED, "bad arguments");
  }
  if (optind == argc) errx(FAILED, "no program to run");
  if (showing) show(shown, showing);
  if (user) {
    uid_t id = (uid_t)strtoul(user, NULL, 10);
    if (!id) errx(FAILED, "will not become user %s", user);
    if (setgroups(0, NULL) || setgid(id) || setuid(id)) err(FAILED, "cannot become user %s", user);
  }
  execv(argv[optind], argv + optind);
  err(FAILED, "cannot run %s", argv[optind]);
}
