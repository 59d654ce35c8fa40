/* Tracks the reattachable command: the one command of a pod that a later session can take over. */
#pragma once
#include "protocol.h"
#include "streams.h"
#include <sys/types.h>

/* Starts to track the command, and to buffer its output. `pipes` are its standard input, output and error. */
void make_reattachable(pid_t pid, struct stream *pipes[3]);
/* Records the exit code and the signal, if `pid` is the reattachable command. */
void record_exit(pid_t pid, const uint32_t code_and_signal[2]);
/* Records that the server is about to kill everything, so that the command's death is not taken for its own exit. */
void record_kill_all(void);

void handle_resume_state(const struct request *request);
/*
 * Connects the command's pipes to the channels of a REJOIN. If the command still runs, this returns its process id,
 * and the caller must report its exit. Otherwise this answers the request and returns 0.
 */
pid_t rejoin_streams(const struct request *request);
