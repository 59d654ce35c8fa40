/* Opens the ports whose connections are relayed to the server. Each connection then becomes a stream. */
#pragma once
#include "protocol.h"

/* Reuses the listener that an earlier session opened on the same port, if there is one. */
void handle_listen(const struct request *request);
