/* What only a pod needs: a way to install this program, the container's variables, and a test of the network. */
#pragma once
#include "protocol.h"

/* Copies this program to `target`, since its image may hold no `cp`. Returns the exit status. */
int install_self(const char *target);
/*
 * Builds a command's environment from three sources, of which the later wins: the image, the server, and the task.
 * The task's variables come from a Secret, each as the value of a COFFERDAM_ENV_ variable. That way a task can use
 * any name, and no variable of a task can change how the bridge is started.
 */
void merge_pod_environment(char **from_server);
void handle_get_env(const struct request *request);
/* Blocks the init while it connects, which is harmless because the server dials only before the first command. */
void handle_dial(const struct request *request);
