/* Starts, reaps and kills commands. */
#pragma once
#include "protocol.h"

/* Handles SPAWN and SPAWN_REATTACHABLE. */
void handle_spawn(const struct request *request);
void handle_rejoin(const struct request *request);
void handle_last_pid(const struct request *request);
void handle_kill(const struct request *request);
void handle_signal_all(const struct request *request);
void handle_kill_all(const struct request *request);

/* Collects every child that has ended, and reports the exits of commands to the server. */
void reap_children(void);
/* Kills every process that the init started, directly or not, and returns once none is left. */
void kill_all(void);
/* Forgets the previous session's channels, so that no exit is reported on a channel of the new session. */
void detach_commands(void);
