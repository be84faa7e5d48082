/* Threads through Python's own portable layer, which fails cleanly where there are none. */
#include <Python.h>
#include <pythread.h>

#ifdef _WIN32
static long process_id(void) { return 0; } /* there is no fork */
#else
#include <unistd.h>
static long process_id(void) { return (long)getpid(); }
#endif

static int start_thread(void (*function)(void *), void *argument) {
    return PyThread_start_new_thread(function, argument) != (unsigned long)-1;
}
