/* Ends the init. Every layer may need to, so the clean-up that belongs to a higher layer is a callback. */
#pragma once

void set_clean_up(void (*callback)(void));
_Noreturn void clean_up_and_exit(int status);
/* Prints the reason on standard error, cleans up, and exits with status 1. */
_Noreturn void die(const char *reason);
