/* Opens files and folders beneath the init's working directory. It follows no link, and writes nothing outside. */
#pragma once
#include "protocol.h"

/* Handles READ, WRITE and LIST. It also handles a pod's READ_CONTAINER_FILE, which alone may name any path. */
void handle_workspace_file(const struct request *request);
