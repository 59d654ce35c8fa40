#pragma once

enum { EXIT_SETUP_FAILED = 125 };

/*
 * Starts programs for the server until its standard input ends. It returns only in a new process, with that process's
 * descriptors in place, and gives the arguments that `enter` is to act on.
 */
char **serve_spawn_requests(const char *socket_name, int *argc);
