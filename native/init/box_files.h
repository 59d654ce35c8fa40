/*
 * The file calls of a live sandbox. They take any absolute path and follow links, as a command would. Only an init
 * that is process 1 accepts them, so all that they can reach is inside the box. They open nothing in /proc, where
 * the init may read more about itself than a command may.
 */
#pragma once
#include "protocol.h"

/* Handles READ_ABSOLUTE, WRITE_ABSOLUTE, LIST_ABSOLUTE, STAT, MKDIR, MOVE and REMOVE. */
void handle_box_file(const struct request *request);
