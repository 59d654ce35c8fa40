#define _GNU_SOURCE
#include "processes.h"
#include "confine.h"
#include "fatal.h"
#include "pod.h"
#include "reattach.h"
#include "sessions.h"
#include "streams.h"
#include "wire.h"
#include <dirent.h>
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
#include <sys/prctl.h>
#endif

extern char **environ;

enum { MAX_COMMANDS = 128 };

static struct command {
  pid_t pid;
  uint32_t channel; /* This is 0 while no session waits for the command's exit. */
  bool was_sent_sigkill;
} commands[MAX_COMMANDS];
static size_t command_count;
/* The process id of the command that was spawned last, or the negated errno if that spawn failed. */
static pid_t last_pid;

/* Returns NULL unless `pid` is a command that has not been reaped yet. */
static struct command *find_command(pid_t pid) {
  for (size_t i = 0; i < command_count; i++)
    if (commands[i].pid == pid) return &commands[i];
  return NULL;
}

/* A pipe is read at index 0 and written at index 1. A command reads its input, and writes its two outputs. */
static int command_end(int fd) { return fd == STDIN_FILENO ? 0 : 1; }
static int init_end(int fd) { return 1 - command_end(fd); }

/*
 * A forked child ignores all signals, as the init does, until it has restored the defaults. Signals are blocked
 * around the fork so that one which arrives in that time is delivered later, and not lost.
 */
static void mask_all_signals(int how) {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(how, &all, NULL);
}

static _Noreturn void exec_command(const char *folder, char **argv, char **env, int pipes[3][2]) {
  for (int fd = 0; fd < 3; fd++) dup2(pipes[fd][command_end(fd)], fd);
  setsid();
  for (int number = 1; number < NSIG; number++) signal(number, SIG_DFL);
  mask_all_signals(SIG_UNBLOCK);
  if (command_niceness) setpriority(PRIO_PROCESS, 0, command_niceness);
#ifdef __linux__
  /* When memory runs out, the kernel should kill the command and spare the init, which reports the kill. */
  prctl(PR_SET_DUMPABLE, 1);
  int score_fd = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
  if (score_fd >= 0) dprintf(score_fd, "1000");
#endif
  if (chdir(folder)) {
    dprintf(STDERR_FILENO, "cofferdam: cannot start in %s: %s\n", folder, strerror(errno));
    _exit(126);
  }
  if (is_in_pod()) merge_pod_environment(env);
  else environ = env;
  execvp(argv[0], argv);
  bool is_missing = errno == ENOENT || errno == ENOTDIR;
  dprintf(STDERR_FILENO, "cofferdam: %s: %s\n", argv[0], is_missing ? "command not found" : strerror(errno));
  _exit(is_missing ? 127 : 126);
}

/*
 * Splits the payload of a SPAWN, whose first `arguments` texts are the folder and argv. Returns one array that holds
 * those texts, a NULL, the environment and another NULL.
 */
static char **split_words(const struct request *request, size_t arguments) {
  char **words = calloc(request->length + 2, sizeof *words);
  if (!words) die("out of memory");
  size_t count = 0;
  for (size_t offset = 4; offset < request->length; count++) {
    char *word = text_at(request, offset);
    words[count < arguments ? count : count + 1] = word;
    offset += strlen(word) + 1;
  }
  if (arguments < 2 || count < arguments) die("a command has too few words");
  return words;
}

void handle_spawn(const struct request *request) {
  size_t arguments = number_at(request, 0);
  char **words = split_words(request, arguments);
  int pipes[3][2];
  int pipe_count = 0;
  errno = EMFILE; /* This is the error if the loop stops for lack of room. */
  for (; pipe_count < 3 && command_count < MAX_COMMANDS && has_room_for_streams(3) && !pipe(pipes[pipe_count]);
       pipe_count++)
    for (int end = 0; end < 2; end++) fcntl(pipes[pipe_count][end], F_SETFD, FD_CLOEXEC);

  mask_all_signals(SIG_BLOCK);
  pid_t pid = pipe_count == 3 ? fork() : -1;
  if (pid == 0) exec_command(words[0], words + 1, words + arguments + 1, pipes);
  last_pid = pid < 0 ? -errno : pid;
  mask_all_signals(SIG_UNBLOCK);
  if (pid < 0) send_failure(request->channel, errno);
  else commands[command_count++] = (struct command){pid, request->channel, false};

  struct stream *streams[3];
  for (int fd = 0; fd < pipe_count; fd++) {
    close(pipes[fd][command_end(fd)]);
    int own_end = pipes[fd][init_end(fd)];
    if (pid < 0) close(own_end);
    else streams[fd] = add_stream(request->channel + 1 + (uint32_t)fd, own_end, fd == STDIN_FILENO ? WRITES : READS);
  }
  if (pid > 0) streams[1]->is_command_output = streams[2]->is_command_output = true;
  if (pid > 0 && request->type == SPAWN_REATTACHABLE) make_reattachable(pid, streams);
  free(words);
}

void handle_last_pid(const struct request *request) {
  if (last_pid < 0) send_failure(request->channel, -last_pid);
  else send_numbers(DONE, request->channel, &(uint32_t){(uint32_t)last_pid}, 1);
}

/* Only an unreaped command is signalled, because the id of a reaped one may belong to another process by now. */
void handle_kill(const struct request *request) {
  pid_t pid = (pid_t)number_at(request, 0);
  int number = (int)number_at(request, 1);
  struct command *command = find_command(pid);
  if (!command) return;
  if (kill(-pid, number)) kill(pid, number); /* A new command may not lead its process group yet. */
  command->was_sent_sigkill |= number == SIGKILL;
}

void handle_rejoin(const struct request *request) {
  struct command *command = find_command(rejoin_streams(request));
  if (command) command->channel = request->channel;
}

void detach_commands(void) {
  for (size_t i = 0; i < command_count; i++) commands[i].channel = 0;
}

/* Unless the init is process 1 of a namespace, kill(-1) would also reach processes outside the box. */
void handle_signal_all(const struct request *request) {
  if (getpid() == 1) kill(-1, (int)number_at(request, 0));
}

static void report_exit(pid_t pid, int status) {
  struct command *command = find_command(pid);
  if (!command) return;
  uint32_t channel = command->channel;
  /* Under gVisor, a signal to a group misses a child that is being forked, so the group is killed again. */
  if (command->was_sent_sigkill) kill(-pid, SIGKILL);
  *command = commands[--command_count];
#ifndef __linux__
  kill(-pid, SIGKILL); /* Only Linux gives orphans to the init, so elsewhere this is the last chance to kill them. */
#endif
  uint32_t code_and_signal[] = {WIFEXITED(status) ? (uint32_t)WEXITSTATUS(status) : 0,
                                WIFSIGNALED(status) ? (uint32_t)WTERMSIG(status) : 0};
  record_exit(pid, code_and_signal);
  if (channel) send_numbers(DONE, channel, code_and_signal, 2);
}

void reap_children(void) {
  int status;
  for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;) report_exit(pid, status);
}

/* Outside a pid namespace the init kills only its own children, whose ids cannot be reused until it reaps them. */
static void kill_children(void) {
  for (size_t i = 0; i < command_count; i++) {
    kill(-commands[i].pid, SIGKILL);
    kill(commands[i].pid, SIGKILL);
  }
  FILE *children = fopen("/proc/thread-self/children", "r");
  if (!children) return;
  for (pid_t pid; fscanf(children, "%d", &pid) == 1;) kill(pid, SIGKILL);
  fclose(children);
}

/* A fork bomb grows faster than processes can be killed one by one, so all of them are stopped first. */
static void kill_all_but_bridge(void) {
  DIR *proc = opendir("/proc");
  kill(-1, proc ? SIGSTOP : SIGKILL);
  if (!proc) return;
  for (struct dirent *entry; (entry = readdir(proc));) {
    pid_t pid = atoi(entry->d_name);
    if (pid > 1) kill(pid, pid == bridge_pid ? SIGCONT : SIGKILL);
  }
  closedir(proc);
}

/* The children of a killed process become the init's own, so the loop goes on until no child is left. */
void kill_all(void) {
  for (;;) {
    if (getpid() != 1) kill_children();
    else if (bridge_pid) kill_all_but_bridge();
    else kill(-1, SIGKILL);
    int status;
    pid_t pid = waitpid(-1, &status, 0);
    if (pid < 0 && errno == ECHILD) return;
    if (pid > 0) report_exit(pid, status);
    reap_children();
  }
}

void handle_kill_all(const struct request *request) {
  reap_children();
  record_kill_all();
  kill_all();
  struct rusage usage = {0};
  getrusage(RUSAGE_CHILDREN, &usage);
#ifdef __APPLE__
  usage.ru_maxrss /= 1024;
#endif
  long microseconds = usage.ru_utime.tv_usec + usage.ru_stime.tv_usec;
  uint32_t totals[] = {(uint32_t)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec), (uint32_t)microseconds,
                       (uint32_t)usage.ru_maxrss, (uint32_t)(usage.ru_inblock / 2), (uint32_t)(usage.ru_oublock / 2)};
  send_numbers(DONE, request->channel, totals, 5);
}
