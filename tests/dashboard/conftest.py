from tests.service.conftest import own_data_folder, stack, start_node

__all__ = ["own_data_folder", "stack", "start_node"]
