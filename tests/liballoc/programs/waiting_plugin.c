/* Its constructor, which runs under the loader's lock, waits for a thread that calls the functions
 * that liballoc wraps. */
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

FILE *opened_stream;

static void *call_wrapped(void *unused)
{
    opened_stream = popen(":", "r"); // NOLINT(cert-env33-c): it is what is tested
    mlockall(0);
    return unused;
}

__attribute__((constructor)) static void wait_for_thread(void)
{
    pthread_t thread;
    if (pthread_create(&thread, NULL, call_wrapped, NULL) == 0)
        pthread_join(thread, NULL);
}
