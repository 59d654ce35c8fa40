/*
 * The bridge is this same program, run as `init attach`. Kubernetes starts it in the container for each session, and
 * it copies bytes between its own standard streams and the init's socket.
 */
#pragma once

/* Runs until either side closes, and returns the exit status. */
int run_bridge(void);
