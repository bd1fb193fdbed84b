"""AMX NetLinx master-to-master topologies."""
