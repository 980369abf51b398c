/* Stands in for the popen of glibc 2.41, which allocates under a lock that fork takes after all of
 * its handlers. The stage is 1 while that lock would be held. */
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

atomic_int slow_popen_stage;

FILE *popen(const char *command, const char *mode)
{
    (void)command;
    slow_popen_stage = 1;
    usleep(200000);
    free(malloc(100000));
    slow_popen_stage = 2;
    return fopen("/dev/null", mode);
}
