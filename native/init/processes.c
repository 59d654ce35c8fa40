/* Starts, reaps and kills commands. */
#include "init.h"
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __linux__
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#endif

extern char **environ;

static struct command {
  pid_t pid;
  uint32_t channel; /* 0 while no session waits for it. */
  bool is_doomed;
} commands[MAX_PROCESSES];
static size_t running;
static pid_t last_pid; /* Or minus the error that there was instead. */
static int niceness;

static int cap(int resource, rlim_t most) {
  struct rlimit limit;
  if (getrlimit(resource, &limit)) return -1;
  if (most > limit.rlim_max) most = limit.rlim_max;
  return setrlimit(resource, &(struct rlimit){most, most});
}

static int filter_calls(const char *program, size_t length) {
#ifdef __linux__
  static struct sock_filter filter[BPF_MAXINSNS];
  if (length > sizeof filter) die("a filter is too long");
  memcpy(filter, program, length);
  struct sock_fprog whole = {(unsigned short)(length / sizeof *filter), filter};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &whole);
#else
  (void)program, (void)length;
  return errno = ENOSYS;
#endif
}

/* Binds the init itself, and so everything that it starts. */
void confine(const struct request *request) {
  uint32_t processes = number_at(request, 0);
  niceness = (int)number_at(request, 1);
  if (cap(RLIMIT_CORE, 0) || cap(RLIMIT_NPROC, processes) || filter_calls(request->payload + 8, request->length - 8))
    send_failure(request->channel, errno);
  else
    send_frame(DONE, request->channel, NULL, 0);
}

/* A new command ignores signals as we do, until it has set them back. One that is blocked meanwhile is not lost. */
static void block_signals(int how) {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(how, &all, NULL);
}

static _Noreturn void become(const char *folder, char **argv, char **env, int pipes[3][2]) {
  for (int fd = 0; fd < 3; fd++) dup2(pipes[fd][fd > 0], fd);
  setsid();
  for (int number = 1; number < NSIG; number++) signal(number, SIG_DFL);
  block_signals(SIG_UNBLOCK);
  if (niceness) setpriority(PRIO_PROCESS, 0, niceness);
#ifdef __linux__
  /* Out of memory, the kernel should pick the command and spare the init, which reports it. */
  prctl(PR_SET_DUMPABLE, 1);
  int score = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
  if (score >= 0) dprintf(score, "1000");
#endif
  if (chdir(folder)) {
    dprintf(STDERR_FILENO, "cofferdam: cannot start in %s: %s\n", folder, strerror(errno));
    _exit(126);
  }
  if (door < 0) environ = env;
  else inherit_environment(env);
  execvp(argv[0], argv);
  bool missing = errno == ENOENT || errno == ENOTDIR;
  dprintf(STDERR_FILENO, "cofferdam: %s: %s\n", argv[0], missing ? "command not found" : strerror(errno));
  _exit(missing ? 127 : 126);
}

/* Returns the folder and the arguments, a NULL, the environment and another NULL. */
static char **split_words(const struct request *request, size_t arguments) {
  char **words = calloc(request->length + 2, sizeof *words);
  if (!words) die("out of memory");
  size_t count = 0;
  for (size_t offset = 4; offset < request->length; count++) {
    char *word = words[count + (count >= arguments)] = text_at(request, offset);
    offset += strlen(word) + 1;
  }
  if (arguments < 2 || count < arguments) die("a command has too few words");
  return words;
}

void spawn(const struct request *request) {
  size_t arguments = number_at(request, 0);
  char **words = split_words(request, arguments);
  int pipes[3][2], made = 0;
  errno = EMFILE;
  for (; made < 3 && running < MAX_PROCESSES && has_room(3) && !pipe(pipes[made]); made++)
    for (int end = 0; end < 2; end++) fcntl(pipes[made][end], F_SETFD, FD_CLOEXEC);

  block_signals(SIG_BLOCK);
  pid_t pid = made == 3 ? fork() : -1;
  if (pid == 0) become(words[0], words + 1, words + arguments + 1, pipes);
  last_pid = pid < 0 ? -errno : pid;
  block_signals(SIG_UNBLOCK);
  if (pid < 0) send_failure(request->channel, errno);
  else commands[running++] = (struct command){pid, request->channel, false};

  struct stream *streams[3];
  for (int fd = 0; fd < made; fd++) {
    close(pipes[fd][fd > 0]);
    if (pid < 0) close(pipes[fd][fd == 0]);
    else streams[fd] = add_stream(request->channel + 1 + (uint32_t)fd, pipes[fd][fd == 0], fd ? READS : WRITES);
  }
  if (pid > 0) streams[1]->is_output = streams[2]->is_output = true;
  if (pid > 0 && request->type == KEEP) keep_command(pid, streams);
  free(words);
}

void tell_last_pid(const struct request *request) {
  if (last_pid < 0) send_failure(request->channel, -last_pid);
  else send_numbers(DONE, request->channel, &(uint32_t){(uint32_t)last_pid}, 1);
}

/* Only one that has not been reaped, whose id is therefore still its own. It may not lead a group yet. */
void signal_command(const struct request *request) {
  pid_t pid = (pid_t)number_at(request, 0);
  int number = (int)number_at(request, 1);
  for (size_t i = 0; i < running; i++) {
    if (commands[i].pid != pid) continue;
    if (kill(-pid, number)) kill(pid, number);
    commands[i].is_doomed |= number == SIGKILL;
  }
}

void direct_exit(pid_t pid, uint32_t channel) {
  for (size_t i = 0; i < running; i++)
    if (commands[i].pid == pid) commands[i].channel = channel;
}

void shelve_commands(void) {
  for (size_t i = 0; i < running; i++) commands[i].channel = 0;
}

/* Only process 1 of a namespace can say "all" and mean just its own. */
void signal_all(const struct request *request) {
  if (getpid() == 1) kill(-1, (int)number_at(request, 0));
}

static void report(pid_t pid, int status) {
  for (size_t i = 0; i < running; i++) {
    if (commands[i].pid != pid) continue;
    uint32_t channel = commands[i].channel;
    /* Under gVisor, a signal to a group misses a child that is being forked. */
    if (commands[i].is_doomed) kill(-pid, SIGKILL);
    commands[i] = commands[--running];
#ifndef __linux__
    kill(-pid, SIGKILL); /* Orphans do not come to us here, so this is the last chance to find them. */
#endif
    uint32_t ending[] = {WIFEXITED(status) ? (uint32_t)WEXITSTATUS(status) : 0,
                         WIFSIGNALED(status) ? (uint32_t)WTERMSIG(status) : 0};
    note_ending(pid, ending);
    if (channel) send_numbers(DONE, channel, ending, 2);
    return;
  }
}

void reap(void) {
  int status;
  for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;) report(pid, status);
}

/* Outside a pid namespace we kill only our own children, whose ids cannot be reused before we reap them. */
static void kill_children(void) {
  for (size_t i = 0; i < running; i++) kill(-commands[i].pid, SIGKILL), kill(commands[i].pid, SIGKILL);
  FILE *children = fopen("/proc/thread-self/children", "r");
  if (!children) return;
  for (pid_t pid; fscanf(children, "%d", &pid) == 1;) kill(pid, SIGKILL);
  fclose(children);
}

/* One by one is slower than a fork bomb, so all are stopped first. */
static void kill_all_but_bridge(void) {
  DIR *all = opendir("/proc");
  kill(-1, all ? SIGSTOP : SIGKILL);
  if (!all) return;
  for (struct dirent *entry; (entry = readdir(all));) {
    pid_t pid = atoi(entry->d_name);
    if (pid > 1) kill(pid, pid == bridge ? SIGCONT : SIGKILL);
  }
  closedir(all);
}

/* Each death hands us its orphans, so this goes on until no child is left. */
void kill_all(void) {
  for (;;) {
    if (getpid() != 1) kill_children();
    else if (bridge) kill_all_but_bridge();
    else kill(-1, SIGKILL);
    int status;
    pid_t pid = waitpid(-1, &status, 0);
    if (pid < 0 && errno == ECHILD) return;
    if (pid > 0) report(pid, status);
    reap();
  }
}

void sweep(const struct request *request) {
  reap();
  note_sweep();
  kill_all();
  struct rusage used = {0};
  getrusage(RUSAGE_CHILDREN, &used);
#ifdef __APPLE__
  used.ru_maxrss /= 1024;
#endif
  long micros = used.ru_utime.tv_usec + used.ru_stime.tv_usec;
  uint32_t totals[] = {(uint32_t)(used.ru_utime.tv_sec + used.ru_stime.tv_sec), (uint32_t)micros,
                       (uint32_t)used.ru_maxrss, (uint32_t)(used.ru_inblock / 2), (uint32_t)(used.ru_oublock / 2)};
  send_numbers(DONE, request->channel, totals, 5);
}
