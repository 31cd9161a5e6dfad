/* The functions of libusb that ssmfs calls, through the members of a `struct libusb`. */
#pragma once

#include "host/library.h"

#include <libusb.h>

// clang-format off
#define USB_FUNCTIONS(X) \
    X(libusb_attach_kernel_driver) X(libusb_bulk_transfer) \
    X(libusb_claim_interface) X(libusb_clear_halt) \
    X(libusb_close) X(libusb_control_transfer) \
    X(libusb_detach_kernel_driver) X(libusb_exit) \
    X(libusb_free_config_descriptor) X(libusb_free_device_list) \
    X(libusb_get_active_config_descriptor) X(libusb_get_bus_number) \
    X(libusb_get_device_address) X(libusb_get_device_descriptor) \
    X(libusb_get_device_list) X(libusb_init) \
    X(libusb_open) X(libusb_release_interface) \
    X(libusb_strerror)
// clang-format on

struct libusb {
    USB_FUNCTIONS(LIBRARY_MEMBER)
};
