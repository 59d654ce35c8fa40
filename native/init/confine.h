/* Applies the resource limits and the seccomp filter that the server sends. */
#pragma once
#include "protocol.h"

/* The niceness at which commands start. The init keeps its own, so that it gets the CPU ahead of them. */
extern int command_niceness;

/* Confines the init itself, and so everything that it starts. This cannot be undone. */
void handle_confine(const struct request *request);
