/*
 * In a pod, the init outlives its connection, and serves one session after another. Each session arrives on a Unix
 * socket, through a bridge process (bridge.h), and replaces the init's standard input and output.
 *
 * Commands can reach that socket too. So a session starts with a key, which the first session sets before any
 * command has run. It also starts with a fencing token, so that a server which was replaced cannot come back.
 */
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>
#include <sys/types.h>
#include <sys/un.h>

/* The server sends the key and the fencing token, and the bridge adds its own process id. */
struct session_greeting {
  unsigned char key[32];
  uint32_t fencing_token;
  pid_t bridge_pid;
};

extern const struct sockaddr_un SESSION_ADDRESS;
/* The socket on which sessions arrive, or -1 outside a pod. */
extern int session_listener;
/* The process that carries the current session, or 0 if there is none. */
extern pid_t bridge_pid;

bool is_in_pod(void);
/* Outside a pod this is always true, because the init exits with its only session. */
bool has_session(void);
/* The init exits when it has had no request for `idle_seconds`, unless that is 0. */
void listen_for_sessions(unsigned idle_seconds);
void reset_idle_timer(void);
/* Accepts a connection. If its greeting is valid, the current session ends and the new one becomes pending. */
void accept_session(void);
/* Makes the pending session current, and returns false if there is none. The main loop calls it between polls. */
bool switch_to_pending_session(void);
void end_session(void);
