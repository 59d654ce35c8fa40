#include "fatal.h"
#include <stdio.h>
#include <stdlib.h>

static void (*clean_up)(void);

void set_clean_up(void (*callback)(void)) { clean_up = callback; }

void clean_up_and_exit(int status) {
  if (clean_up) clean_up();
  exit(status);
}

void die(const char *reason) {
  fprintf(stderr, "init: %s\n", reason);
  clean_up_and_exit(1);
}
